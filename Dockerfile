FROM python:3.11-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY pyproject.toml hatch_build.py constraints.txt README.md LICENSE ./
COPY service service
COPY sim_source sim_source
RUN python -m venv /opt/doastream \
    && /opt/doastream/bin/pip install --no-cache-dir --constraint constraints.txt '.[hdf5]' \
    && /opt/doastream/bin/python -c "from doastream.compiled import in_use; assert in_use()"

FROM python:3.11-slim
COPY --from=build /opt/doastream /opt/doastream
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home doastream && install -d -o 10001 /var/lib/doastream
USER 10001
WORKDIR /home/doastream
# A published port reaches the container from outside, so the service cannot listen on loopback alone.
ENV PATH=/opt/doastream/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    DOASTREAM_HOST=0.0.0.0 \
    DOASTREAM_PORT=8000
EXPOSE 8000
# http.client, because urllib would send the check through any proxy set in the environment.
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['DOASTREAM_PORT']), timeout=3); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["doastream", "demo"]

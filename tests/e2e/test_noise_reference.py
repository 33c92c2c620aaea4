import numpy as np
import psutil

from tests.support.scenes import snapshots

FAN = snapshots(120, 2000, snr_db=10, seed=1)
BOTH = snapshots(120, 2000, snr_db=10, seed=2) + snapshots(61, 2000, snr_db=99)
TUNING = {"sample_rate_hz": 2000, "frequency_hz": 299792458}


def until_angles(service, angles_deg):
    return service.until(
        "/doa", lambda doa: sorted(round(s["angle_deg"]) for s in doa["sources"]) == angles_deg
    )


def test_a_learnt_reference_outlives_the_worker_but_not_a_retune(start, publisher):
    service = start("serve", "--input", publisher.url, "--array", "ula:6:0.5", "--stale-after", 60)
    publisher.await_subscriber()
    assert service.send("POST", "/noise-reference?seconds=0").status_code == 422
    answer = service.send("POST", "/noise-reference?seconds=1")
    assert (answer.status_code, answer.json()["state"]) == (202, "learning")
    publisher.send(FAN, **TUNING)
    status = service.until("/status", lambda status: status["noise_reference"]["state"] == "in_use")

    psutil.Process(status["worker"]["pid"]).kill()
    publisher.await_subscriber()
    publisher.send(BOTH, **TUNING)
    assert "reference" in until_angles(service, [61])["noise_model"]

    publisher.send(BOTH, **TUNING | {"frequency_hz": 2.999e8})
    until_angles(service, [61, 120])
    status = service.until("/status", lambda status: status["warnings"])
    assert status["noise_reference"]["state"] == "none"
    assert "tuned to 299900000 Hz" in status["warnings"][0] == status["noise_reference"]["detail"]


def test_a_recorded_reference_can_be_forgotten_with_the_token(start, publisher, tmp_path):
    np.save(path := tmp_path / "fan.npy", FAN)
    token = "a-token-of-some-length"
    flags = ("--array", "ula:6:0.5", "--stale-after", 60, "--noise-reference", path, "--token", token)
    service = start("serve", "--input", publisher.url, *flags)
    assert {service.send(method, "/noise-reference").status_code for method in ("POST", "DELETE")} == {401}
    service.authorise(token)
    publisher.await_subscriber()
    publisher.send(BOTH, **TUNING)
    until_angles(service, [61])
    assert service.get("/noise-reference")["file"] == str(path)
    assert service.send("DELETE", "/noise-reference").json()["state"] == "none"
    until_angles(service, [61, 120])  # with no further frame

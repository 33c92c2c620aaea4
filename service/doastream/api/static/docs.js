// Starts Swagger UI at /docs. Its requests carry the token that the page was opened with, if any.

(async () => {
  // Not URLSearchParams, which would read a + as a space.
  const token = decodeURIComponent(location.search.match(/[?&]token=([^&]*)/)?.[1] ?? "");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const spec = await (await fetch("openapi.json", { headers })).json();
  SwaggerUIBundle({
    dom_id: "#docs",
    spec: { ...spec, servers: [{ url: new URL(".", location.href).href.replace(/\/$/, "") }] },
    validatorUrl: null,
    tryItOutEnabled: true,
    requestInterceptor: (request) => ({ ...request, headers: { ...request.headers, ...headers } }),
  });
})();

FROM python:3.11.13-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md constraints.txt ./
COPY service service
RUN python -m venv --without-pip /opt/calwatch \
    && python -m pip --python /opt/calwatch/bin/python install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/calwatch /opt/calwatch
# Inside a container, loopback cannot be reached: who can connect is decided where the port is published.
ENV PATH="/opt/calwatch/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    CALWATCH_CONFIG=/etc/calwatch/calwatch.yaml \
    CALWATCH_HTTP__HOST=0.0.0.0 \
    CALWATCH_HTTP__PORT=6066
WORKDIR /tmp
USER 10001:10001
EXPOSE 6066
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['CALWATCH_HTTP__PORT'])); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["calwatch"]
CMD ["serve"]

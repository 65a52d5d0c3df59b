# Build from the top of the repository: docker build -f deploy/Dockerfile -t streamfit .

# The full image has a C compiler, for the hot modules.
FROM python:3.11-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY pyproject.toml README.md ./
COPY streamfit streamfit
COPY deploy/compile.py deploy/
COPY deploy/healthcheck.py ./
RUN python -m pip wheel --no-deps --wheel-dir dist .
# What a desk's feeds need. With --build-arg EXTRAS=all, the image reads Parquet files too.
ARG EXTRAS=calendars,ccxt,yahoo
RUN python -m venv /opt/streamfit \
    && /opt/streamfit/bin/pip install "$(echo dist/*.whl)[$EXTRAS]" \
    && install -m 644 healthcheck.py /opt/streamfit/

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 streamfit \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin streamfit \
    && install -d -m 700 -o 10001 -g 10001 /var/lib/streamfit
COPY --from=build /opt/streamfit /opt/streamfit
# A published port cannot reach a container's loopback. On these addresses the daemon will not
# start without a token, nor its embedded broker without a password. yfinance keeps a cache, and a
# secret's file may be named without its folder.
ENV PATH=/opt/streamfit/bin:$PATH \
    XDG_CACHE_HOME=/tmp/cache \
    CREDENTIALS_DIRECTORY=/run/secrets \
    STREAMFIT_STATE_DIR=/var/lib/streamfit \
    STREAMFIT_HTTP=0.0.0.0:8080 \
    STREAMFIT_LISTEN=0.0.0.0:1883
USER 10001:10001
WORKDIR /var/lib/streamfit
VOLUME /var/lib/streamfit
EXPOSE 1883 8080
HEALTHCHECK --interval=10s --timeout=8s --start-period=60s \
    CMD ["python", "/opt/streamfit/healthcheck.py"]
ENTRYPOINT ["streamfit"]
CMD ["run"]

# From the repository's root: docker build --file deploy/Dockerfile --tag structwatch .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY adapters adapters
COPY daemon daemon
COPY filters filters
RUN python -m venv /opt/structwatch && /opt/structwatch/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --uid 9861 --user-group --no-create-home structwatch \
    && install -d -o structwatch -g structwatch /var/lib/structwatch /var/cache/structwatch
COPY --from=build /opt/structwatch /opt/structwatch
ENV PATH=/opt/structwatch/bin:$PATH NUMBA_CACHE_DIR=/var/cache/structwatch
USER 9861:9861
VOLUME ["/var/lib/structwatch", "/var/cache/structwatch"]
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9861/-/healthy')"]
ENTRYPOINT ["structwatch"]
CMD ["run", "/etc/structwatch/structwatch.toml"]

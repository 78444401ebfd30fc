# An example image for `deform serve`. From the repository's root:
#   docker build -f deploy/Dockerfile -t deform .
#   docker run --init --restart unless-stopped -p 127.0.0.1:8765:8765 -v /srv/deform:/site deform
# Add `deform serve /site/site.toml --host 0.0.0.0` to that, or -p cannot reach the feed:
# by default the service answers on the container's own loopback interface alone.
FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY deformcore /src/deformcore
COPY tasks /src/tasks
COPY flows /src/flows
COPY configs /src/configs
COPY data /src/data
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src && useradd --create-home --uid 1000 deform
USER deform
VOLUME /site
EXPOSE 8765
CMD ["deform", "serve", "/site/site.toml"]

# An example image for `deform serve`. From the repository's root:
#   docker build -f deploy/Dockerfile -t deform .
#   docker run --init --restart unless-stopped --network host -v /srv/deform:/site deform
# The service answers on the loopback interface alone, hence the host's network.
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
CMD ["deform", "serve", "/site/site.toml"]

# One image for the three services and the command line. Build it from the repository's root.

# Any image with Python 3.11 or later, and its venv module, will do.
ARG BASE=python:3.11-slim

# hadolint ignore=DL3006
FROM ${BASE} AS build
ENV PATH=/opt/varangian/bin:$PATH PIP_CONSTRAINT=/source/constraints.txt
WORKDIR /source

# The dependencies come first, through a wheel with no code, so that their layer outlives an edit.
# A private index's settings are mounted as secrets, and so stay out of every layer.
ARG EXTRAS=""
COPY pyproject.toml deploy/constraints.txt ./
# hadolint ignore=DL3013
RUN --mount=type=secret,id=pip.conf,target=/etc/pip.conf --mount=type=secret,id=pip-ca.pem \
    python3 -m venv /opt/varangian \
    && pip uninstall --yes setuptools \
    && touch README.md \
    && pip install --no-cache-dir dumb-init ".${EXTRAS:+[$EXTRAS]}"

COPY protos protos
COPY services services
COPY clients clients
RUN --mount=type=secret,id=pip.conf,target=/etc/pip.conf --mount=type=secret,id=pip-ca.pem \
    pip install --no-cache-dir --no-deps --force-reinstall . \
    && pip uninstall --yes pip

# hadolint ignore=DL3006
FROM ${BASE}
LABEL org.opencontainers.image.title="Varangian"
# A new volume takes the owner of the folder that it covers.
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home varangian \
    && install --directory --owner 10001 --group 10001 /state /runs
COPY --from=build /opt/varangian /opt/varangian
COPY deploy/probe.py /opt/varangian/probe.py
ENV PATH=/opt/varangian/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /
EXPOSE 7070

# The kernel drops a signal that PID 1 has no handler for, as Python has none while it starts.
ENTRYPOINT ["dumb-init", "--", "varangian"]
CMD ["--help"]

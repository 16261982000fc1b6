# From the top of the checkout: docker build -f cluster/kubernetes/Dockerfile -t soundtex .
# Its Python must have the same minor version as the one that runs the soundtex command.
ARG PYTHON=3.11

# This image has the C++ compiler that the kernels need.
FROM python:${PYTHON} AS build
WORKDIR /source
COPY pyproject.toml hatch_build.py README.md LICENSE ./
COPY core core
COPY pipeline pipeline
COPY cluster cluster
COPY workflows workflows
RUN pip wheel --no-deps --wheel-dir /wheels .

FROM python:${PYTHON}-slim
COPY --from=build /wheels /wheels
RUN pip install --no-cache-dir "$(echo /wheels/*.whl)[s3]" \
    && soundtex --version | grep '^compiled' \
    && useradd --create-home --uid 1000 soundtex

USER 1000
WORKDIR /home/soundtex

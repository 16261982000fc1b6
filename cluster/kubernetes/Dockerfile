# From the top of the checkout: docker build -f cluster/kubernetes/Dockerfile -t soundtex .
# Its Python must have the same minor version as the one that runs the soundtex command.
ARG PYTHON=3.11
FROM python:${PYTHON}-slim

WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY core core
COPY pipeline pipeline
COPY cluster cluster
RUN pip install --no-cache-dir ".[s3]" && useradd --create-home --uid 1000 soundtex

USER 1000
WORKDIR /home/soundtex

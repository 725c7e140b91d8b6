FROM python:3.11-slim

ENV NUMBA_CACHE_DIR=/var/cache/estimand \
    ESTIMAND_DATA_DIR=/data \
    PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1

# Plots drawn as images need a font.
RUN apt-get update \
    && apt-get install -y --no-install-recommends fonts-liberation \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home estimand \
    && install -d -o estimand /data /var/cache/estimand

COPY requirements.lock /source/
# docker-compose.yml uses this to add Flower.
ARG EXTRA_PACKAGES=""
RUN pip install -r /source/requirements.lock $EXTRA_PACKAGES
COPY . /source
RUN pip install --no-deps /source && rm -rf /source

# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001
WORKDIR /data
RUN estimand compile

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=3m \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]

ENTRYPOINT ["estimand"]
CMD ["serve", "--host", "0.0.0.0"]

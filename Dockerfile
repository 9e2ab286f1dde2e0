FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# The certificates are for a database reached over TLS, and curl is for the health check.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/indexledger indexledger \
    && install --directory --owner indexledger --group indexledger --mode 0700 /var/lib/indexledger
COPY --from=build /source/target/release/indexledger /usr/local/bin/indexledger

# The image has no Postgres: set DATABASE_URL. The volume holds the signing key, which must stay outside the database.
ENV INDEXLEDGER_DATA_DIR=/var/lib/indexledger
VOLUME /var/lib/indexledger
WORKDIR /var/lib/indexledger
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
    CMD ["curl", "--fail", "--silent", "--show-error", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["indexledger"]
CMD ["serve", "--listen", "0.0.0.0:8080"]

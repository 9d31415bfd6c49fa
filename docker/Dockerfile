FROM rust:1.95-slim-bookworm AS build
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin gatebook \
    && install -D target/release/gatebook /image/usr/bin/gatebook \
    && ldd target/release/gatebook | grep -o '/[^ ]*' | xargs cp --parents --dereference -t /image \
    && cp --parents /etc/ssl/certs/ca-certificates.crt /image

# The binary, the libraries that it links, and root certificates. There is no shell.
FROM scratch
COPY --from=build /image /
USER 65532:65532
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=6s --start-period=30s CMD ["/usr/bin/gatebook", "ready"]
ENTRYPOINT ["/usr/bin/gatebook"]
CMD ["serve", "--listen", "0.0.0.0:8080"]

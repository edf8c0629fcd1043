# The bundle is the same for every platform, so it is built once, natively.
FROM --platform=$BUILDPLATFORM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build.mjs scripts/notices.mjs scripts/
COPY src src/
RUN npm run build

FROM gcr.io/distroless/nodejs24-debian13:nonroot AS runtime
COPY --from=build /src/dist/ /
COPY LICENSE /
# Numeric, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532

# For manifests written for the Go account server, which give no subcommand.
FROM runtime AS account-server
ENTRYPOINT ["/nodejs/bin/node", "--max-semi-space-size=4", "--no-incremental-marking", "--single-threaded", "/nats-jwt-operator.mjs", "account-server"]

# The default target. The flags keep the heap close to what is in use: see docs/reference/performance.md.
FROM runtime AS operator
ENTRYPOINT ["/nodejs/bin/node", "--max-semi-space-size=4", "--no-incremental-marking", "--single-threaded", "/nats-jwt-operator.mjs"]
CMD ["operator"]

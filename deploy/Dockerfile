# From the project's root: docker build -f deploy/Dockerfile -t weir .
FROM node:24.19.0-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
# Without scripts, since `prepare` would build before the source is here.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json LICENSE ./
COPY gateway gateway
# COPY keeps a checkout's modes, which under a strict umask would shut out the image's user.
RUN npm run build \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
 && chmod -R a+rX package.json LICENSE dist \
 && chmod +x dist/cli/main.js \
 && mkdir bin \
 && ln -s ../dist/cli/main.js bin/weir

FROM node:24.19.0-bookworm-slim
WORKDIR /app
ENV NODE_ENV=production PATH=/app/bin:$PATH
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/bin bin
COPY --from=build /app/package.json /app/LICENSE ./
# The image's `node` user, by number, so that Kubernetes can verify that it is not root.
USER 1000:1000
EXPOSE 10000 9901
ENTRYPOINT ["weir"]
CMD ["run", "--config", "/etc/weir/weir.yaml"]

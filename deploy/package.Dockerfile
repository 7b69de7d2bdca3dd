# weir as it was installed, with the dependencies that it was tested with. `weir init` fills the build context.
FROM node:24.19.0-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json LICENSE ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund
COPY dist dist
RUN chmod -R a+rX package.json LICENSE dist \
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

/** The mocks of Grafana and Tempo as programs, set up by the files and variables that Compose gives the real ones. */
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { parse } from "yaml";
import { grafanaMock, tempoMock } from "../doctor/mocks.ts";

const PROVISIONING = "/etc/grafana/provisioning";

const read = (path: string, understand = parse) => understand(readFileSync(path, "utf8"));
const readAll = (folder: string, understand = parse) =>
  readdirSync(folder).map((name) => read(join(folder, name), understand));

function serve(port: number, answer: ReturnType<typeof tempoMock | typeof grafanaMock>) {
  createServer(async (request, reply) =>
    answer(reply, { url: request.url, headers: request.headers, body: await buffer(request) }),
  ).listen(port);
}

if (process.argv[2] === "tempo") {
  const { server, distributor } = read(
    process.argv.find((word) => word.startsWith("-config.file=")).split("=")[1],
  );
  const tempo = tempoMock();
  serve(server.http_listen_port, tempo);
  serve(Number(distributor.receivers.otlp.protocols.http.endpoint.split(":")[1]), tempo);
} else {
  const providers = readAll(`${PROVISIONING}/dashboards`).flatMap((file) => file.providers);
  const grafana = grafanaMock({
    datasources: readAll(`${PROVISIONING}/datasources`).flatMap((file) => file.datasources),
    dashboards: providers.flatMap(({ options }) => readAll(options.path, JSON.parse)).map(({ uid }) => uid),
    password: process.env.GF_SECURITY_ADMIN_PASSWORD,
    anonymous: process.env.GF_AUTH_ANONYMOUS_ENABLED === "true",
  });
  serve(3000, grafana);
}

import { backend } from "./backend.ts";

interface Attribute {
  key: string;
  value: Record<string, unknown>;
}

const flatten = (attributes: Attribute[] = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** An OTLP/HTTP receiver for JSON. `spans` lists what it has got, with attributes as plain objects. */
export async function collector() {
  const server = await backend((reply) =>
    reply.writeHead(200, { "content-type": "application/json" }).end("{}"),
  );
  const spans = () =>
    server.seen
      .flatMap(({ body }) => JSON.parse(String(body)).resourceSpans)
      .flatMap(({ resource, scopeSpans }) =>
        scopeSpans
          .flatMap((scope) => scope.spans)
          .map((span) => ({
            ...span,
            resource: flatten(resource.attributes),
            attributes: flatten(span.attributes),
            events: span.events.map(({ name }) => name),
          })),
      );
  return { ...server, endpoint: `http://${server.address}`, spans };
}

import { expect, it } from "vitest";
import { modelOf, typed } from "./files.ts";

const typed_config = typed("filters.http.grpc_web.v3.GrpcWeb");

it.each([
  { name: "envoy.grpc_web" },
  { name: "envoy.grpc_web", typed_config },
  { name: "envoy.filters.http.grpc_web" },
  { name: "envoy.filters.http.grpc_web", typed_config: {} },
  { name: "browsers", typed_config },
])("takes the gRPC-Web filter as %j, whatever the cluster speaks", async (filter) => {
  const { routes } = await modelOf({
    filters: [filter, { name: "envoy.cors" }],
    host: {
      cors: { allow_origin_string_match: [{ safe_regex: { google_re2: {}, regex: "\\*" } }], max_age: "600" },
    },
  });
  expect(routes).toMatchObject([{ grpc_web: true, cors: { max_age: 600 } }]);
});

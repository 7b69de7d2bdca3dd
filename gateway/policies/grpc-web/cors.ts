import type { CorsConfig } from "../../config/schema/cors.ts";

const SENT = "content-type, x-grpc-web, x-user-agent, grpc-timeout";
const READ = "grpc-status, grpc-message, grpc-status-details-bin, x-request-id";

/** Adds what a gRPC-Web client needs. A call's metadata may have any name, so all is allowed unless some is listed. */
export function corsForGrpcWeb(config: CorsConfig): CorsConfig {
  const { methods, headers = "*", expose } = config;
  return {
    ...config,
    methods: methods ?? "POST",
    headers: headers === "*" ? headers : `${headers}, ${SENT}`,
    expose: expose ? `${expose}, ${READ}` : READ,
  };
}

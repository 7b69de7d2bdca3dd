/** What the demo asks of the gateway's admin port. */
import { request } from "undici";

const TIMEOUT_MS = 5000;

export interface Operator {
  isReady(): Promise<boolean>;
  /** Cancels a route's requests in flight. Returns why not, if it could not. */
  cancel(route: string): Promise<string | undefined>;
}

export function operatorOf(adminUrl: string, token: string | undefined): Operator {
  async function statusOf(method: "GET" | "DELETE", path: string): Promise<number | undefined> {
    try {
      const { statusCode, body } = await request(new URL(path, adminUrl), {
        method,
        headers: token ? { authorization: `Bearer ${token}` } : {},
        reset: true,
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      await body.dump();
      return statusCode;
    } catch {
      return undefined;
    }
  }

  return {
    isReady: async () => (await statusOf("GET", "/ready")) === 200,
    async cancel(route) {
      const status = await statusOf("DELETE", `/api/requests?route=${route}`);
      if (status === 401 || status === 403) return "the demo and the gateway need the same WEIR_ADMIN_TOKEN";
      return status === 200 ? undefined : `the admin port gave ${status ?? "no reply"}`;
    },
  };
}

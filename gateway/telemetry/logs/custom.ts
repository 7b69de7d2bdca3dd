import type { Config } from "../../config/schema/index.ts";
import type { Exchange } from "../../core/exchange.ts";

/** Access logs in formats of the user's own, which an extension writes. */
export interface CustomLogs {
  /** Lines lost, apart from those of the shared sink, which counts its own. */
  readonly dropped: number;
  /** Does what may fail; the returned function then switches over in one step. */
  prepare(config: Config): Promise<() => void>;
  write(exchange: Exchange): void;
  /** Lets go of the files, so that a rotated one is created again. */
  reopen(): void;
  close(): Promise<void>;
}

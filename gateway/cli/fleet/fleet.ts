import { type AdminClient, AdminError } from "../admin-client.ts";

export interface Answer<Body> {
  readonly replica: AdminClient;
  readonly body: Body;
}

/** Never empty. */
export type Answers<Body> = readonly [Answer<Body>, ...Answer<Body>[]];

export interface Failure {
  readonly replica: string;
  readonly reason: string;
}

/** The replicas that a command asks. One that fails is noted, and the command goes on with the rest. */
export class Fleet {
  /** With one replica, output names none, and its failure is the command's. */
  readonly several: boolean;
  readonly #failures: Failure[];
  #replicas: readonly AdminClient[];

  constructor(replicas: readonly AdminClient[], failures: readonly Failure[] = []) {
    this.#replicas = replicas;
    this.#failures = [...failures];
    this.several = replicas.length + failures.length > 1;
  }

  get failures(): readonly Failure[] {
    return this.#failures;
  }

  /** Asks all at once. Throws if none answers. */
  async ask<Body>(question: (replica: AdminClient) => Promise<Body>): Promise<Answers<Body>> {
    const results = await Promise.all(
      this.#replicas.map(async (replica) => {
        try {
          return [{ replica, body: await question(replica) }];
        } catch (error) {
          this.drop(replica, error);
          return [];
        }
      }),
    );
    const [first, ...rest] = results.flat();
    if (first === undefined) throw new AdminError("no replica is left to ask");
    return [first, ...rest];
  }

  drop(replica: AdminClient, error: unknown): void {
    if (!this.several || !(error instanceof AdminError)) throw error;
    this.#replicas = this.#replicas.filter((other) => other !== replica);
    this.#failures.push({ replica: replica.name, reason: error.reason });
  }

  /** What JSON output gains when there are several. */
  roll(): { replicas?: string[]; unanswered?: readonly Failure[] } {
    return this.several
      ? { replicas: this.#replicas.map(({ name }) => name), unanswered: this.#failures }
      : {};
  }
}

export function describeFailure({ replica, reason }: Failure): string {
  return `replica ${replica} ${reason}`;
}

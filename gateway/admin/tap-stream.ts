/** Reads what `/api/tap` writes, for both the console and `weir tap`. */
import type { RequestView } from "./views.ts";

export type TapMessage = { request: RequestView } | { dropped: number };

/** Returns a function that takes the stream's text in any pieces, and gives the messages that each completes. */
export function tapParser(): (text: string) => TapMessage[] {
  let rest = "";
  return (text) => {
    const blocks = (rest + text).split("\n\n");
    rest = blocks.pop() ?? "";
    return blocks.flatMap((block): TapMessage[] => {
      const data = block.split("\n").find((line) => line.startsWith("data: "));
      if (data === undefined) return [];
      const body: unknown = JSON.parse(data.slice("data: ".length));
      return block.startsWith("event: dropped")
        ? [{ dropped: (body as { count: number }).count }]
        : [{ request: body as RequestView }];
    });
  };
}

import { type Command, Option } from "commander";
import { AdminClient, AdminError } from "./admin-client.ts";

export function registerConsole(program: Command): void {
  program
    .command("console")
    .description("print a link that signs in to the console")
    .option("--admin <url>", "the gateway's admin port", "http://localhost:9901")
    .addOption(new Option("--url <url>", "where a browser finds it, if not there").env("WEIR_CONSOLE_URL"))
    .action(async ({ admin, url }: { admin: string; url?: string }, command: Command) => {
      try {
        console.log(await signInLink(new AdminClient(admin), url));
      } catch (error) {
        if (!(error instanceof AdminError)) throw error;
        command.error(`error: ${error.message}`);
      }
    });
}

async function signInLink(client: AdminClient, url: string | undefined): Promise<string> {
  const link = URL.parse(url || client.link(""));
  if (link === null || !/^https?:$/.test(link.protocol))
    throw new AdminError("--url takes a URL, such as http://localhost:9901");
  // The gateway tells only a token that it made up.
  const answer = await client.json<{ token: string | null }>("/api/token", "token", "POST");
  const token = answer.token ?? process.env.WEIR_ADMIN_TOKEN?.trim();
  if (token) link.hash = `token=${encodeURIComponent(token)}`;
  return link.href;
}

// The least that any gateway on these libraries must do before it is ready.
import { createServer } from "node:http";
import "hono";
import "undici";

createServer().listen(Number(process.argv[2]), "127.0.0.1");

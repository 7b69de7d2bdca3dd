/** Middleware that passes, reads, transforms, refuses, throws and hangs, by the number of the request. */
const hang = () => new Promise(() => {});

export default async function middleware(c, next) {
  const turn = Number(c.env.requestId.slice(1)) % 12;
  if (turn === 0) return c.text("refused", 403);
  if (turn === 1) throw new Error("thrown before");
  if (turn === 2) await hang();
  if (turn % 2 === 1) await c.req.arrayBuffer();
  await next();
  if (turn === 3) throw new Error("thrown after");
  if (turn === 4) await hang();
  if (turn === 5 || turn === 6) c.res = new Response(await c.res.arrayBuffer(), c.res);
  if (turn === 7 || turn === 8) c.res = new Response(c.res.body?.pipeThrough(new TransformStream()), c.res);
}

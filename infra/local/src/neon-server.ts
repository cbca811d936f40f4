import { once } from "node:events";
import { createServer, type IncomingMessage, type Server } from "node:http";
import { json } from "node:stream/consumers";
import type { PGlite, Transaction } from "@electric-sql/pglite";
import { z } from "zod";

const Query = z.object({ query: z.string(), params: z.array(z.string().nullable()) });
const Body = z.union([Query, z.object({ queries: z.array(Query) })]);

/** The driver sends and expects Postgres's own text for every type, so PGlite must convert none. */
const verbatim = (conversions: object) =>
  Object.fromEntries(Object.keys(conversions).map((type) => [type, (text: string) => text]));

async function execute(db: PGlite, body: z.infer<typeof Body>): Promise<unknown> {
  const options = {
    rowMode: "array",
    parsers: verbatim(db.parsers),
    serializers: verbatim(db.serializers),
  } as const;
  const run = async (on: PGlite | Transaction, { query, params }: z.infer<typeof Query>) => {
    const { fields, rows, affectedRows } = await on.query(query, params, options);
    const command = query.trimStart().split(/\s/, 1)[0]?.toUpperCase();
    return { fields, rows, command, rowCount: affectedRows || rows.length, rowAsArray: true };
  };
  if (!("queries" in body)) return run(db, body);
  return db.transaction(async (transaction) => {
    const results: unknown[] = [];
    for (const query of body.queries) results.push(await run(transaction, query));
    return { results };
  });
}

/** Serves PGlite on loopback in the HTTP protocol of Neon's driver, to callers who know `password`. */
export async function serveNeonProtocol(db: PGlite, password: string, port: number): Promise<Server> {
  async function answer(request: IncomingMessage): Promise<[status: number, body: unknown]> {
    if (URL.parse(String(request.headers["neon-connection-string"]))?.password !== password) {
      return [400, { message: "password authentication failed", code: "28P01" }];
    }
    try {
      return [200, await execute(db, Body.parse(await json(request)))];
    } catch (error) {
      const { message, code, severity, detail, hint, table, column, constraint } = Object(error);
      return [400, { message, code, severity, detail, hint, table, column, constraint }];
    }
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request);
    response.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(body));
  });
  // The Worker reuses idle connections, and a request sent on one just as it is closed would fail.
  server.keepAliveTimeout = 0;
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server;
}

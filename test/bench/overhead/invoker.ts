// One handler's process.
import middy from '@middy/core';
import { serve } from '../support/serve.ts';
import { heapUsed } from './heap-used.ts';

export interface Setup {
  host: 'middy' | 'plain';
  /** Without one, the library is not loaded. */
  databaseUrl?: string;
  statement?: boolean;
}

type Handler = (event: object, context: object) => Promise<{ statusCode: number }>;

async function handlerFor({ host, databaseUrl, statement }: Setup): Promise<Handler> {
  if (!databaseUrl) {
    const bare: Handler = async () => ({ statusCode: 200 });
    return host === 'middy' ? middy(bare) : bare;
  }
  const { createDatabase, sql } = await import('serverless-tx');
  const { pgDriver } = await import('serverless-tx/pg');
  const db = createDatabase({ driver: pgDriver({ connectionString: databaseUrl }) });
  const body: Handler = statement
    ? () => db.one(sql`select ${200}::int as "statusCode"`)
    : async () => ({ statusCode: db.current() ? 200 : 500 });
  if (host === 'middy') return middy(body).use((await import('serverless-tx/middy')).transactional(db));
  return (await import('serverless-tx/lambda')).transactionalHandler(db, body);
}

let handler: Handler;

serve({
  heapUsed,

  async start(setup: Setup): Promise<void> {
    handler = await handlerFor(setup);
  },

  /** Gives the microseconds for each. */
  async invoke(count: number): Promise<number> {
    const started = performance.now();
    for (let at = 0; at < count; at++) {
      const { statusCode } = await handler({}, { getRemainingTimeInMillis: (): number => 30_000 });
      if (statusCode !== 200) throw new Error('The handler did not run in a transaction.');
    }
    return ((performance.now() - started) * 1000) / count;
  },
});

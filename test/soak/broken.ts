// Two mistakes that pass ordinary tests. The soak runs them to show that its checker can fail.
import { RDSDataClient } from '@aws-sdk/client-rds-data';
import middy from '@middy/core';
import pg from 'pg';
import { Flagged, perform, post, type Statement } from './bank.ts';
import { type Call, contextOf, describeError, MIDDY_OPTIONS } from './hosts.ts';
import type { Transfer } from './workload.ts';

/** Begin in `before`, commit in `after`, roll back in `onError`. */
export function threeHooks(connectionString: string): Call {
  const pool = new pg.Pool({ connectionString, max: 100 }).on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  const clients = new WeakMap<Transfer, pg.PoolClient>();
  const end = async (transfer: Transfer, how: string): Promise<void> => {
    const client = clients.get(transfer);
    clients.delete(transfer);
    await client?.query(how).finally(() => client.release());
  };
  const handler = middy<Transfer>(MIDDY_OPTIONS)
    .use({
      async before({ event }) {
        const client = await pool.connect();
        clients.set(event, client);
        await client.query('begin');
      },
      after: ({ event }) => end(event, 'commit'),
      onError: ({ event, error }) => end(event, error instanceof Flagged ? 'commit' : 'rollback'),
    })
    .handler(async (transfer) => {
      const query = async (...statement: Statement) => (clients.get(transfer) as pg.PoolClient).query(...statement);
      const writeLegs = () => query(...post(transfer, 'debit')).then(() => query(...post(transfer, 'credit')));
      return { statusCode: await perform(transfer, query, writeLegs) };
    });
  return (transfer) => handler(transfer, contextOf(transfer)).then(({ statusCode }) => `${statusCode}`, describeError);
}

/** Sends a fresh copy of each command, which lacks the driver's override and so is retried as the SDK sees fit. */
export function retryingClient(endpoint: string): RDSDataClient {
  const credentials = { accessKeyId: 'local', secretAccessKey: 'local' };
  const requestHandler = { httpAgent: { maxSockets: Infinity, keepAlive: true } };
  const client = new RDSDataClient({ endpoint, region: 'us-east-1', credentials, requestHandler });
  const send = (command: { input: unknown }, options: never): unknown =>
    client.send(Reflect.construct(command.constructor, [command.input]), options);
  return { send } as never;
}

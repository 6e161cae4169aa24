import type { Client as PgClient, QueryResult } from 'pg';
import { type Client, oneByOne, type Statement, textClient } from '../work.ts';

/** BEGIN, the statements and COMMIT on a connected client of node-postgres's kind. */
export function byHand(client: Pick<PgClient, 'query'>, pipelined = false): Client {
  const query = ([text, values]: Statement): Promise<QueryResult> => client.query(text, values);
  const transaction = async (statements: Statement[]): Promise<QueryResult[]> => {
    // Awaited even in a pipeline: behind a BEGIN that failed, each statement would commit by itself.
    await client.query('begin');
    const results = await (pipelined ? Promise.all(statements.map(query)) : oneByOne(statements, query));
    await client.query('commit');
    return results;
  };
  return textClient(transaction, ({ rows }) => rows[0].abalance);
}

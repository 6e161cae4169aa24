import pg from 'pg';
import type { Connect } from '../work.ts';
import { byHand } from './by-hand.ts';

export const pgByHand =
  (pipeline: boolean): Connect =>
  async ({ databaseUrl }) => {
    const client = new pg.Client({ connectionString: databaseUrl, pipeline });
    await client.connect();
    return byHand(client, pipeline);
  };

/** One statement is atomic, so this needs no BEGIN. */
export const oneStatement: Connect = async ({ databaseUrl }) => {
  const client = new pg.Client(databaseUrl);
  await client.connect();
  return {
    insert: (rows) =>
      client.query(
        `insert into events (amount, note) values ${rows.map((_, at) => `($${2 * at + 1}, $${2 * at + 2})`).join()}`,
        rows.flatMap(({ amount, note }) => [amount, note]),
      ),
  };
};

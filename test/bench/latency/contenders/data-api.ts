import type { SqlParameter } from '@aws-sdk/client-rds-data';
import { type Connect, insertStatement, oneByOne, textClient } from '../work.ts';

const LOCAL = { region: 'us-east-1', credentials: { accessKeyId: 'local', secretAccessKey: 'local' } };

const named = (text: string): string => text.replaceAll('$', ':p');
const parametersOf = (values: unknown[]): SqlParameter[] =>
  values.map((value, at) => ({
    name: `p${at + 1}`,
    value: typeof value === 'number' ? { longValue: value } : { stringValue: String(value) },
  }));

export const sdkByHand =
  (batched: boolean): Connect =>
  async ({ dataApi: { endpoint, database, ...arns } }) => {
    const { RDSData } = await import('@aws-sdk/client-rds-data');
    const client = new RDSData({ ...LOCAL, endpoint });
    const transaction = async <Result>(body: (target: typeof arns) => Promise<Result>): Promise<Result> => {
      const { transactionId } = await client.beginTransaction({ ...arns, database });
      const target = { ...arns, database, transactionId };
      const result = await body(target);
      await client.commitTransaction({ ...arns, transactionId });
      return result;
    };
    if (!batched) {
      return textClient(
        (statements) =>
          transaction((target) =>
            oneByOne(statements, ([text, values]) =>
              client.executeStatement({ ...target, sql: named(text), parameters: parametersOf(values) }),
            ),
          ),
        ({ records }) => records?.[0][0].longValue,
      );
    }
    return {
      insert(rows) {
        const statements = rows.map(insertStatement);
        const parameterSets = statements.map(([, values]) => parametersOf(values));
        const sql = named(statements[0][0]);
        return transaction((target) => client.batchExecuteStatement({ ...target, sql, parameterSets }));
      },
    };
  };

export const dataApiClient: Connect = async ({ dataApi: { endpoint, ...target } }) => {
  const { default: create } = await import('data-api-client');
  const { Agent } = await import('node:http');
  // Its README advises keeping connections alive, which version 2 of the SDK does not do by itself.
  const httpOptions = { agent: new Agent({ keepAlive: true }) };
  const client = create({ ...target, engine: 'pg', options: { ...LOCAL, endpoint, httpOptions } });
  return textClient<{ records: { abalance: number }[] }>(
    (statements) => {
      const transaction = client.transaction();
      for (const [text, values] of statements) {
        transaction.query(named(text), Object.fromEntries(values.map((value, at) => [`p${at + 1}`, value])));
      }
      return transaction.commit();
    },
    ({ records }) => records[0].abalance,
  );
};

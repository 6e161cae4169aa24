// @ts-check
import { setTimeout as sleep } from 'node:timers/promises';
import { RDSData } from '@aws-sdk/client-rds-data';

/** @typedef {(sql: string, values?: Record<string, string>) => Promise<(string | undefined)[]>} Execute Gives the first column. */

// A paused cluster is waking, or a new one's endpoint or a new grant has not taken effect yet.
const NOT_READY = [
  'DatabaseResumingException',
  'DatabaseUnavailableException',
  'HttpEndpointNotEnabledException',
  'AccessDeniedException',
];

/**
 * Runs `body` in a transaction as the owner, waiting until `giveUpAt` for the cluster to take one.
 * @param {number} giveUpAt
 * @param {(execute: Execute) => Promise<void>} body
 * @returns {Promise<void>}
 */
export async function inTransaction(giveUpAt, body) {
  const { DB_CLUSTER_ARN, DB_SECRET_ARN, DB_NAME: database, DB_ENDPOINT } = process.env;
  const client = new RDSData({ endpoint: DB_ENDPOINT || undefined });
  const target = { resourceArn: DB_CLUSTER_ARN, secretArn: DB_SECRET_ARN };
  const { transactionId } = await whenReady(giveUpAt, () => client.beginTransaction({ ...target, database }));
  try {
    await body(async (sql, values = {}) => {
      const parameters = Object.entries(values).map(([name, stringValue]) => ({ name, value: { stringValue } }));
      const { records = [] } = await client.executeStatement({ ...target, database, transactionId, sql, parameters });
      return records.map(([first]) => first?.stringValue);
    });
  } catch (error) {
    await client.rollbackTransaction({ ...target, transactionId }).catch(console.error);
    throw error;
  }
  await client.commitTransaction({ ...target, transactionId });
}

/**
 * @template T
 * @param {number} giveUpAt
 * @param {() => Promise<T>} request
 * @returns {Promise<T>}
 */
async function whenReady(giveUpAt, request) {
  for (let pause = 250; ; pause = Math.min(pause * 2, 5000)) {
    try {
      return await request();
    } catch (error) {
      if (!(error instanceof Error && NOT_READY.includes(error.name)) || Date.now() + pause > giveUpAt) throw error;
      console.log(`Waiting for the cluster: ${error.name}`);
      await sleep(pause);
    }
  }
}

// The services' own clients, unchanged, pointed at a local stack.
import { type ExecuteStatementCommandInput, RDSData } from '@aws-sdk/client-rds-data';
import { Client, neon, neonConfig } from '@neondatabase/serverless';
import WebSocket from 'ws';
import type { LocalStack } from '../../infra/local/index.ts';

export const awsConfig = ({ env }: LocalStack) => ({
  endpoint: env.DB_ENDPOINT,
  region: env.AWS_REGION,
  credentials: { accessKeyId: env.AWS_ACCESS_KEY_ID, secretAccessKey: env.AWS_SECRET_ACCESS_KEY },
});

/** The AWS SDK by hand. It makes one attempt at each call unless told otherwise. */
export function dataApiOf(stack: LocalStack, { secretArn = stack.dataApi.secretArn, maxAttempts = 1 } = {}) {
  const sdk = new RDSData({ ...awsConfig(stack), maxAttempts });
  const target = { resourceArn: stack.dataApi.resourceArn, secretArn };
  const run = (sql: string, more: Partial<ExecuteStatementCommandInput> = {}) =>
    sdk.executeStatement({ ...target, sql, ...more });
  return {
    sdk,
    target,
    run,
    first: async (sql: string, more?: Partial<ExecuteStatementCommandInput>) => (await run(sql, more)).records?.[0],
    begin: async () => (await sdk.beginTransaction(target)).transactionId as string,
    commit: (transactionId: string) => sdk.commitTransaction({ ...target, transactionId }),
    rollback: (transactionId: string) => sdk.rollbackTransaction({ ...target, transactionId }),
  };
}

/** Neon's driver by hand. This changes its process-wide settings. */
export function neonOf(stack: LocalStack, url = stack.neon.connectionString) {
  const { endpoint } = stack.neon;
  neonConfig.fetchEndpoint = `${endpoint}/sql`;
  neonConfig.wsProxy = () => `${new URL(endpoint).host}/v2`;
  neonConfig.useSecureWebSocket = false;
  neonConfig.webSocketConstructor = WebSocket;
  return {
    sql: neon(url),
    async connect() {
      const client = new Client(url);
      client.on('error', () => {});
      await client.connect();
      return client;
    },
  };
}

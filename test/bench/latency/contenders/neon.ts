import { Client, neon, neonConfig } from '@neondatabase/serverless';
import WebSocket from 'ws';
import { type Connect, textClient } from '../work.ts';
import { byHand } from './by-hand.ts';

export const overWebSocket: Connect = async ({ neon: { endpoint, connectionString } }) => {
  const client = new Client({ connectionString });
  Object.assign(client.neonConfig, {
    webSocketConstructor: WebSocket,
    wsProxy: (): string => `${new URL(endpoint).host}/v2`,
    useSecureWebSocket: false,
  });
  await client.connect();
  return byHand(client as never);
};

export const httpBatch: Connect = ({ neon: { endpoint, connectionString } }) => {
  const sql = neon(connectionString);
  return textClient(
    (statements) => {
      // The setting is process-wide, and each delay has its own endpoint.
      neonConfig.fetchEndpoint = `${endpoint}/sql`;
      return sql.transaction(statements.map(([text, values]) => sql.query(text, values)));
    },
    (rows) => rows[0].abalance,
  );
};

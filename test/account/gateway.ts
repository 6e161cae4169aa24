// The local stack's front, with its faults, on loopback. Behind it is the user's service, and not a local database.
import { createDatabase, type Database } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import type { LocalStack } from 'serverless-tx/local';
import { neonDriver } from 'serverless-tx/neon';
import { StackFaults } from '../../infra/local/faults/stack-faults.ts';
import { REGION } from '../../infra/local/http/aws.ts';
import { createStackServer } from '../../infra/local/http/server.ts';
import { LIMITS } from '../../infra/local/limits.ts';
import { close, LOOPBACK, listen } from '../../infra/local/listen.ts';
import { NeonWebSockets } from '../../infra/local/neon/websocket.ts';
import { clientOf, DataApiForwarder } from './forward-data-api.ts';
import { NeonForwarder } from './forward-neon.ts';
import type { Target } from './target.ts';

export interface Gateway extends Pick<LocalStack, 'dataApi' | 'neon' | 'faults' | 'stop'> {
  env: Partial<LocalStack['env']>;
}

const NO_SOCKETS = { open: () => Promise.reject(new Error('The Data API has no WebSocket.')), cancel: async () => {} };

export async function startGateway(target: Target, preamble: string[]): Promise<Gateway> {
  const service =
    target.driver === 'neon' ? new NeonForwarder(target, preamble) : new DataApiForwarder(target, preamble);
  const [neon, dataApi] = service instanceof NeonForwarder ? [service] : [undefined, service];
  const faults: StackFaults = new StackFaults({
    webSockets: () => webSockets,
    cutSessions: () => dataApi?.rollBackAll(),
  });
  const webSockets = new NeonWebSockets((neon ?? NO_SOCKETS) as never, faults, LIMITS);
  const server = createStackServer({ host: LOOPBACK, services: [service], webSockets, faults });
  const endpoint = `http://${LOOPBACK}:${await listen(server)}`;
  const { resourceArn = '', secretArn = '' } = dataApi ?? {};
  return {
    dataApi: { endpoint, resourceArn, secretArn, database: 'database' in target ? target.database : '' },
    neon: { endpoint, connectionString: neon?.connectionString ?? '' },
    env: { DB_ENDPOINT: endpoint, AWS_REGION: REGION, AWS_ACCESS_KEY_ID: 'local', AWS_SECRET_ACCESS_KEY: 'local' },
    faults,
    async stop() {
      const closed = close(server);
      faults.clear();
      webSockets.cut();
      server.closeAllConnections();
      await Promise.all([closed, service.stop()]);
    },
  };
}

export const databaseBehind = ({ dataApi, neon }: Gateway): Database =>
  createDatabase({ driver: neon.connectionString ? neonDriver(neon) : dataApiDriver(dataApi) });

/** Runs work straight on the target, where nothing confines it. */
export async function directly<Value>(target: Target, work: (db: Database) => Promise<Value>): Promise<Value> {
  const driver = (): ReturnType<typeof neonDriver> => {
    // An empty endpoint is the real service, whatever the variables say.
    if (target.driver === 'neon')
      return neonDriver({ connectionString: target.connectionString, endpoint: target.endpoint ?? '' });
    const { resourceArn, secretArn, database } = target;
    return dataApiDriver({ resourceArn, secretArn, database, client });
  };
  const client = target.driver === 'data-api' ? clientOf(target) : undefined;
  const db = createDatabase({ driver: driver() });
  try {
    return await work(db);
  } finally {
    await db.close();
    client?.destroy();
  }
}

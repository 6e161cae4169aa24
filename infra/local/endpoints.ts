import { Catalog } from './data-api/catalog.ts';
import { DataApi } from './data-api/service.ts';
import { StackFaults } from './faults/stack-faults.ts';
import { createStackServer } from './http/server.ts';
import { LIMITS } from './limits.ts';
import { close, LOOPBACK, listen } from './listen.ts';
import { NeonHttp } from './neon/http.ts';
import { NeonWebSockets } from './neon/websocket.ts';
import { SessionPool } from './postgres/pool.ts';
import type { Upstream } from './postgres/upstream.ts';
import { Secrets } from './secrets.ts';
import type { LocalStackOptions } from './types.ts';

export interface Endpoints {
  url: string;
  resourceArn: string;
  secrets: Secrets;
  faults: StackFaults;
  stop(): Promise<void>;
}

/** The address at which this machine reaches a server that listens on `host`. */
function reachable(host: string): string {
  if (host === '0.0.0.0' || host === '::') return LOOPBACK;
  return host.includes(':') ? `[${host}]` : host;
}

/** Serves the Data API, Neon and Secrets Manager on one port. */
export async function startEndpoints(upstream: Upstream, options: LocalStackOptions): Promise<Endpoints> {
  const { host = LOOPBACK, port = 0 } = options;
  const limits = { ...LIMITS, ...options.limits };
  const pool = new SessionPool(upstream, { client_encoding: 'UTF8', TimeZone: 'UTC', DateStyle: 'ISO' });
  const neonPool = new SessionPool(upstream, { client_encoding: 'UTF8' });
  const cutSessions = (): void => {
    pool.cut();
    neonPool.cut();
  };
  const [catalog, secrets] = [new Catalog(), new Secrets()];
  const faults: StackFaults = new StackFaults({ webSockets: () => webSockets, cutSessions });
  const webSockets = new NeonWebSockets(upstream, faults, limits);
  const dataApi = new DataApi({ pool, catalog, secrets, limits });
  const services = [dataApi, new NeonHttp(neonPool, limits), secrets];
  const server = createStackServer({ host, services, webSockets, faults });

  await pool
    .use(upstream.owner, (session) => catalog.loadBuiltInTypes(session))
    .catch((cause) => {
      throw new Error(`The local stack cannot use the database "${upstream.database}": ${cause.message}`, { cause });
    });
  const boundPort = await listen(server, port, host).catch((cause) => {
    throw new Error(`The local stack cannot listen (${cause.message}). Choose another host or port.`, { cause });
  });
  return {
    url: `http://${reachable(host)}:${boundPort}`,
    resourceArn: dataApi.resourceArn,
    secrets,
    faults,
    async stop(): Promise<void> {
      const closed = close(server);
      faults.clear();
      faults.cutSockets();
      server.closeAllConnections();
      await closed;
    },
  };
}

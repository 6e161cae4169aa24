// Everything that goes wrong on purpose.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault, Faults } from '../../infra/local/faults/types.ts';
import type { TemporaryServer } from '../../infra/local/postgres/temporary-server.ts';
import type { TestDatabase } from '../support/postgres.ts';
import type { WireProxy } from '../support/wire-proxy.ts';
import type { Fleet, Worker } from './fleet.ts';
import { Random } from './random.ts';
import type { Workload } from './workload.ts';

export interface World {
  server: TemporaryServer;
  database: TestDatabase;
  network: Faults | WireProxy;
  fleet: Fleet;
}

export const CALLERS_SESSIONS = `pg_stat_activity where datname = current_database()
  and backend_type = 'client backend' and application_name <> 'test-admin'`;

/** Sets faults that each hit a share of all requests. */
export function disturbRequests({ network }: World, { seed, broken }: Workload): Record<string, Fault> {
  const random = new Random(seed, 'requests');
  const share = (percent: number) => ({ times: Infinity, when: () => random.chance(percent) });
  return {
    'answer lost': network.loseAnswer(share(broken ? 4 : 0.6)),
    'request lost': network.loseRequest(share(0.2)),
    'request delayed': network.delay(300, share(0.3)),
    'answer delayed': network.delay(300, { ...share(0.3), stage: 'answer' }),
    ...('fail' in network && {
      'answer replaced by a 503': network.fail(
        { status: 503, name: 'ServiceUnavailableError' },
        { ...share(0.3), stage: 'answer' },
      ),
      'request throttled': network.throttle(share(0.3)),
    }),
  };
}

function victim({ fleet }: World, random: Random): Worker {
  const busy = fleet.workers.filter(({ state, calls }) => state === 'ready' && calls.size > 0);
  return random.shuffled(busy.length > 0 ? busy : fleet.workers)[0] as Worker;
}

async function restart(server: TemporaryServer): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await server.restart();
    } catch (error) {
      // While the port was free, an outgoing connection may have been given it.
      if (attempt === 70) throw error;
      await sleep(1000);
    }
  }
}

export const DISASTERS: Record<string, (world: World, random: Random, count: number) => unknown> = {
  'all sockets cut': ({ network }) => network.cutSockets(),
  'sessions terminated': ({ database }, random) =>
    database.admin(`select pg_terminate_backend(pid) from ${CALLERS_SESSIONS} and pid % 3 = $1`, [random.below(3)]),
  async 'process frozen'(world, random) {
    const { child } = victim(world, random);
    child.kill('SIGSTOP');
    await sleep(200 + random.below(1800));
    // As a NAT gateway does to a frozen function.
    world.network.killIdleSockets();
    child.kill('SIGCONT');
  },
  'process killed': (world, random) => world.fleet.kill(victim(world, random)),
  async 'PostgreSQL crashed'({ server, fleet }, _, count) {
    // Calls fail at once while it is down, and would use up the run.
    fleet.allow(Math.min(count, fleet.told.size + 250));
    await server.crash();
    await restart(server);
    fleet.allow(count);
  },
};

// One contender's process. It has a connection for each delay.
import { serve } from '../support/serve.ts';
import type { Addresses } from '../support/services.ts';
import { CONTENDERS, type Contender } from './contenders/index.ts';
import type { Client, Row, Transfer } from './work.ts';

export interface Sample {
  ms: number;
  cpuMs: number;
  balance?: unknown;
}

const clients = new Map<number, Client>();

serve({
  async connect(name: string, delayMs: number, addresses: Addresses): Promise<void> {
    const connect = await (CONTENDERS.find((each) => each.name === name) as Contender).load();
    clients.set(delayMs, await connect(addresses));
  },

  async run(delayMs: number, inputs: (Transfer | Row[])[]): Promise<Sample[]> {
    const client = clients.get(delayMs) as Required<Client>;
    const samples: Sample[] = [];
    for (const input of inputs) {
      const cpu = process.cpuUsage();
      const started = performance.now();
      const result = await (Array.isArray(input) ? client.insert(input) : client.tpcb(input));
      const ms = performance.now() - started;
      const { user, system } = process.cpuUsage(cpu);
      samples.push({ ms, cpuMs: (user + system) / 1000, balance: Array.isArray(input) ? undefined : result });
    }
    return samples;
  },
});

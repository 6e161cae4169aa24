// npm run bench [-- latency | overhead] [--quick] [--only PATTERN] [--chart FILE]
import { cpus, loadavg } from 'node:os';
import { parseArgs } from 'node:util';
import { measureLatency } from './latency/run.ts';
import { measureOverhead } from './overhead/run.ts';
import { isMet, printTargets, type Target } from './support/report.ts';
import { startServices } from './support/services.ts';

const PARTS = { latency: measureLatency, overhead: measureOverhead };

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { quick: { type: 'boolean' }, only: { type: 'string' }, chart: { type: 'string' } },
});
const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`There is no benchmark '${unknown}'. Name latency, overhead, or neither for both.`);

const load = (): string => loadavg()[0].toFixed(2);
const loadBefore = load();
const services = await startServices();
try {
  const [{ server_version }] = await services.admin('show server_version');
  console.log(`${cpus().length} × ${cpus()[0].model}, Node.js ${process.version}, PostgreSQL ${server_version}`);
  const targets: Target[] = [];
  for (const [name, measure] of Object.entries(PARTS)) {
    if (positionals.length === 0 || positionals.includes(name)) targets.push(...(await measure(services, options)));
  }
  printTargets(targets);
  console.log(`\n${Math.round(process.uptime())} s. Load average: ${loadBefore} before, ${load()} after.`);
  if (options.quick) console.log('A quick run only shows that the benchmark works. Its figures mean little.');
  process.exitCode = targets.every(isMet) ? 0 : 1;
} finally {
  await services.stop();
}

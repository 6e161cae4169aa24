// One two-phase transfer, in a process that the test may kill. It starts on a message, so that it can be kept warm.
import { combine, createDatabase } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { neonDriver } from 'serverless-tx/neon';
import { pgDriver } from 'serverless-tx/pg';

process.once('message', async ({ first, second }: never) => {
  const make = ({ name, options }) =>
    createDatabase({ driver: { 'data-api': dataApiDriver, neon: neonDriver, pg: pgDriver }[name](options) });
  const [a, b] = [make(first), make(second)];
  await combine([a, b], { commit: 'two-phase' }).transaction(async () => {
    await a.query('insert into items values (1)');
    await b.query('insert into items values (1)');
  });
  process.send?.('done');
});

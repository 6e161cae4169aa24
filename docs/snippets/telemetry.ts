// #region start
import { Logger } from '@aws-lambda-powertools/logger';
import { createDatabase, type TransactionEvent } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { telemetry } from 'serverless-tx/otel';

const logger = new Logger({ serviceName: 'orders' });

function log(event: TransactionEvent): void {
  const needsAttention = event.type === 'error' || (event.type === 'commit' && event.outcome === 'unknown');
  const level = needsAttention ? 'error' : event.type === 'statement' || event.type === 'begin' ? 'debug' : 'info';
  logger[level](`database ${event.type}`, { event });
}

const db = createDatabase({
  driver: dataApiDriver(),
  name: 'orders',
  onEvent: [telemetry({ attributes: { 'db.namespace': 'shop' } }), log],
});
// #endregion

await db.transaction(() => db.query('select 1'));
await db.close();

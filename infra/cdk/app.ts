import { App, Validations } from 'aws-cdk-lib';
import { AwsSolutionsChecks } from 'cdk-nag';
import { acknowledgeFindings } from './acknowledgements.ts';
import { LedgerStack } from './ledger-stack.ts';

const app = new App();
const stack = new LedgerStack(app, 'Ledger', {
  description: 'The sample ledger of serverless-tx',
  neonSecret: app.node.tryGetContext('neonSecret'),
});

acknowledgeFindings(stack);
Validations.of(app).addPlugins(new AwsSolutionsChecks(app));

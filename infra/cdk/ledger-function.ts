import { fileURLToPath } from 'node:url';
import { Duration, RemovalPolicy } from 'aws-cdk-lib';
import { Architecture, Runtime } from 'aws-cdk-lib/aws-lambda';
import { NodejsFunction, OutputFormat } from 'aws-cdk-lib/aws-lambda-nodejs';
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { Construct } from 'constructs';

export type LedgerDriver = 'data-api' | 'neon';

export interface LedgerFunctionProps {
  /** The module under `handlers/lambda/`. */
  readonly file: string;
  readonly driver: LedgerDriver;
  readonly timeout?: Duration;
}

/** A log group that goes with the stack. One that Lambda makes for itself outlives `cdk destroy`. */
export function stackLogs(scope: Construct, id: string): LogGroup {
  return new LogGroup(scope, id, { retention: RetentionDays.ONE_WEEK, removalPolicy: RemovalPolicy.DESTROY });
}

/** One of the sample's functions, bundled with one driver. */
export class LedgerFunction extends NodejsFunction {
  // By default just under API Gateway's 30 s, so that a request can wait for a paused cluster and still be answered.
  constructor(scope: Construct, id: string, { file, driver, timeout = Duration.seconds(29) }: LedgerFunctionProps) {
    super(scope, id, {
      entry: fileURLToPath(new URL(`../../handlers/lambda/${file}`, import.meta.url)),
      runtime: Runtime.NODEJS_24_X,
      // `npm run sam:*` asks for the machine's own, so that Docker needs no emulation.
      architecture: scope.node.tryGetContext('architecture') === 'x64' ? Architecture.X86_64 : Architecture.ARM_64,
      memorySize: 512,
      timeout,
      logGroup: stackLogs(scope, `${id}Logs`),
      bundling: {
        // #region bundling
        format: OutputFormat.ESM,
        bundleAwsSDK: true,
        // CommonJS packages call require(), which an ES module lacks. Prefer ESM builds, and give the rest a require.
        mainFields: ['module', 'main'],
        banner: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);",
        target: 'es2022',
        minify: true,
        // #endregion
        define: { 'process.env.LEDGER_DRIVER': JSON.stringify(driver) },
      },
    });
  }
}

// Synthesizes with the real cdk command, and reads the result.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** Keeps the cdk command from the developer's own account, and from the network. */
export const OFFLINE_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('AWS_'))),
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: join(ROOT, 'no-such-file'),
  AWS_SHARED_CREDENTIALS_FILE: join(ROOT, 'no-such-file'),
  CDK_DISABLE_CLI_TELEMETRY: 'true',
  CDK_DISABLE_VERSION_CHECK: 'true',
};

export async function synthesize(output, args, cwd = ROOT) {
  const cdk = join(ROOT, 'node_modules/aws-cdk/bin/cdk');
  const command = [cdk, 'synth', '--quiet', '--no-notices', '--output', output, ...args];
  await promisify(execFile)(process.execPath, command, { cwd, env: OFFLINE_ENV });
}

export const readTemplate = (file) => inspect(JSON.parse(readFileSync(file, 'utf8')));

export function inspect({ Resources, Outputs }) {
  const resources = Object.entries(Resources).map(([id, resource]) => ({ id, ...resource }));
  const ofType = (type) => resources.filter(({ Type }) => Type === type);
  return {
    resources,
    outputs: Outputs,
    ofType,
    /** The one resource of a type whose logical id is this construct path and a hash. */
    one(type, name) {
      const found = ofType(type).filter(({ id }) => new RegExp(`^${name}([0-9A-F]{8})?$`).test(id));
      if (found.length !== 1) throw new Error(`${found.length} of ${type} are named ${name}.`);
      return found[0];
    },
    statementsOf: (fn) =>
      ofType('AWS::IAM::Policy')
        .filter(({ Properties }) => Properties.Roles.some(({ Ref }) => Ref === fn.Properties.Role['Fn::GetAtt'][0]))
        .flatMap(({ Properties }) => Properties.PolicyDocument.Statement),
  };
}

// The slow checks of the deployment: cfn-lint, AWS's runtime client, the packed construct and the SAM scripts.
// It installs its tools into .cache/. That needs Linux, micromamba, cmake, make, autoconf and a C++ compiler.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (error) console.error(`check:deploy needs ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

function fromCondaForge(folder, name, program) {
  const prefix = resolve('.cache', folder);
  if (!existsSync(`${prefix}/bin/${program}`)) {
    run('micromamba', ['create', '-y', '-q', '-p', prefix, '-c', 'conda-forge', name]);
  }
  return prefix;
}

// It compiles at install and not on macOS, so it stays out of the project's own dependencies.
function runtimeClient(node24) {
  const folder = resolve('.cache/lambda-ric');
  const client = `${folder}/node_modules/aws-lambda-ric`;
  if (!existsSync(`${client}/rapid-client.node`)) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${folder}/package.json`, '{ "private": true }\n');
    const env = {
      ...process.env,
      PATH: `${node24}/bin${delimiter}${process.env.PATH}`,
      npm_config_nodedir: node24,
      // conda-forge keeps libuv's headers apart from Node's.
      CPLUS_INCLUDE_PATH: `${node24}/include`,
    };
    run('npm', ['install', '--prefix', folder, '--no-audit', '--no-fund', 'aws-lambda-ric@4.0.2'], {
      cwd: folder,
      env,
    });
  }
  return `${client}/index.mjs`;
}

run(process.execPath, ['scripts/install.mjs']);
const node24 = fromCondaForge('node24', 'nodejs=24', 'node');
const env = {
  ...process.env,
  CFN_LINT_PYTHON: `${fromCondaForge('cfn-lint', 'cfn-lint', 'cfn-lint')}/bin/python`,
  LAMBDA_NODE: `${node24}/bin/node`,
  LAMBDA_RUNTIME_CLIENT: runtimeClient(node24),
};
run(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', '--config', 'test/infra/cdk/vitest.config.ts'], {
  env,
});

import { fileURLToPath } from 'node:url';
import { type BuildOptions, build } from 'esbuild';
import { Miniflare } from 'miniflare';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Bundles a Worker's source with the conditions that wrangler uses. Its imports are relative to the repository. */
export async function bundleWorker(contents: string, options: BuildOptions = {}) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: root, loader: 'ts' },
    absWorkingDir: root,
    tsconfig: 'tsconfig.json',
    bundle: true,
    format: 'esm',
    target: 'es2022',
    platform: 'browser',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['node:async_hooks'],
    ...options,
    write: false,
    metafile: true,
  });
  return { code: outputFiles[0]?.text as string, inputs: Object.keys(metafile.inputs) };
}

export async function startWorker(code: string, flag: string, bindings: Record<string, string>) {
  const worker = new Miniflare({
    // Otherwise it asks Cloudflare for the request's metadata.
    cf: false,
    host: '127.0.0.1',
    modules: [{ type: 'ESModule', path: 'worker.mjs', contents: code }],
    compatibilityDate: '2026-04-01',
    compatibilityFlags: [flag],
    bindings,
  });
  await worker.ready;
  return worker;
}

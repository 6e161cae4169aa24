// Preloaded, it makes this machine look like one with no PostgreSQL programs.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const { existsSync } = fs;
fs.existsSync = (path) => !String(path).endsWith('initdb') && existsSync(path);
syncBuiltinESMExports();

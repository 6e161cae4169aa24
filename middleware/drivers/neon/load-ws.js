// In a file of its own: a bundler adds its helpers for lazy modules wherever it sees an `import()`.
export const loadWs = async () => (await import('ws')).default;

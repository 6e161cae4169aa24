/** Loads an optional peer dependency, and names it if it is not installed. */
export async function loadPeer<Module>(name: string, need: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    if (!String((cause as NodeJS.ErrnoException).code).endsWith('MODULE_NOT_FOUND')) throw cause;
    throw new Error(`${need} Install "${name}": npm install --save-dev ${name}`, { cause });
  }
}

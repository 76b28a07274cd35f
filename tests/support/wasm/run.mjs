// Run the Python on standard input in 32-bit MicroPython. The arguments are folders of packages.
import { readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadMicroPython } from "@micropython/micropython-webassembly-pyscript/micropython.mjs";

const micropython = await loadMicroPython({ heapsize: 16 << 20 });
for (const folder of process.argv.slice(2)) {
  for (const file of readdirSync(folder, { recursive: true }).filter((f) => f.endsWith(".py"))) {
    micropython.FS.mkdirTree(join("/lib", dirname(file)));
    micropython.FS.writeFile(join("/lib", file), readFileSync(join(folder, file)));
  }
}
try {
  micropython.runPython(readFileSync(0, "utf8"));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}

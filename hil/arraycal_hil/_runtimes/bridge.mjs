// Runs Python on the WebAssembly build of MicroPython, with a copy of a folder as its library.
// usage: node bridge.mjs MICROPYTHON.mjs FOLDER CODE
import fs from "node:fs";
import { pathToFileURL } from "node:url";

const [build, folder, code] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(build));
const python = await loadMicroPython();

function copy(from, to) {
  python.FS.mkdir(to);
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [`${from}/${entry.name}`, `${to}/${entry.name}`];
    if (entry.isDirectory()) copy(source, target);
    else python.FS.writeFile(target, fs.readFileSync(source));
  }
}
copy(folder, "/lib");

// `open("/dev/fd/N")` reaches this process's descriptor N, as it does on the unix build.
python.FS.mkdir("/dev/fd");
(process.env.ARRAYCAL_FDS ?? "").split(",").filter(Boolean).map(Number).forEach((fd, minor) => {
  const device = python.FS.makedev(200, minor);
  python.FS.registerDevice(device, {
    read: (_, buffer, offset, length) => fs.readSync(fd, buffer, offset, length),
    write: (_, buffer, offset, length) => fs.writeSync(fd, buffer, offset, length),
  });
  python.FS.mkdev(`/dev/fd/${fd}`, device);
});

try {
  python.runPython(code);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}

// What became of each file of the inbox.

import { card, note } from "../dom.js";
import { table } from "../table.js";

/** @param {import("../source.js").Context} context */
export async function filesView({ site }) {
  const older = site.older_files > 0 && ` ${site.older_files} older ones are left out.`;
  const files = table("files", site.files, [
    { title: "File", value: (row) => row.file, wraps: "name" },
    { title: "Status", value: (row) => row.status },
    { title: "Why", value: (row) => row.message, wraps: "prose" },
    { title: "Epochs", value: (row) => row.epoch, wraps: "name" },
    { title: "SHA-256", value: (row) => row.sha256 },
  ]);
  return [card("Files", note("Those that are not in use come first.", older), files)];
}

// Figures as text. On the log scale they are percentages; on the price scale, never.

export const NONE = "–";

const formats = new Map();

function fixed(value, places) {
  if (!formats.has(places)) {
    const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
    formats.set(places, new Intl.NumberFormat("en-US", digits));
  }
  return formats.get(places).format(value);
}

function significant(size, digits, fewestPlaces) {
  if (size === 0) return "0";
  if (size >= 1e9 || size < 1e-6) return size.toExponential(2);
  return fixed(size, Math.max(digits - 1 - Math.floor(Math.log10(size)), fewestPlaces));
}

const sign = (value, plus = "") => (value < 0 ? "−" : value > 0 ? plus : "");

/** The digits with the value's sign. A change that rounds to nothing gets none. */
const signed = (value, digits) => (/[1-9]/.test(digits) ? sign(value, "+") : "") + digits;

export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export const moment = (iso) => `${new Date(iso).toISOString().slice(0, 16).replace("T", " ")} UTC`;

export const count = (value) => fixed(value, 0);

const unit = (scale) => (scale === "price" ? " pt" : "%");

/** A result's field as text. Its name decides its unit and precision, and whether it carries a plus sign. */
export function figure(field, value, scale) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  if (field === "price") return price(value);
  if (field === "price_change") {
    const digits = scale === "price" ? significant(size, 3, 0) : fixed(size * 100, size < 1 ? 2 : 0);
    return signed(value, digits) + unit(scale);
  }
  if (field === "surprise") return `${size < 1000 ? fixed(size, 1) : size.toExponential(0)}×`;
  if (field === "vol_rank") return `${fixed(size * 100, 0)}%`;
  const places = /^(vol|forecast)/.test(field) ? Number(size < 0.9995) : size < 0.1 ? 3 : 1;
  const digits = scale === "price" ? significant(size, 3, 0) : fixed(size * 100, places);
  // A change of vol is in percentage points, so that it cannot pass for the price's.
  if (field === "vol_change") return signed(value, digits) + (scale === "price" ? " pt" : " pp");
  return sign(value, /(^|_)nu/.test(field) ? "+" : "") + digits + unit(scale);
}

function price(value) {
  const size = Math.abs(value);
  return sign(value) + significant(size, 5, size < 1e5 ? 2 : 0).replace(/(\.\d\d+?)0+$/, "$1");
}

/** An end of the expected range. It is an estimate, so it has fewer digits than a price. */
export function bound(value) {
  const size = Math.abs(value);
  if (size >= 1e6 && size < 1e9) return `${sign(value)}${significant(size / 1e6, 4, 0)}M`;
  return sign(value) + (size && size < 0.001 ? size.toExponential(2) : significant(size, 4, 0));
}

export function age(seconds) {
  if (seconds < 2) return "now";
  const units = [[365.25 * 86400, "y"], [86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [length, name] = units.find(([length]) => seconds >= length);
  return `${Math.floor(seconds / length)} ${name} ago`;
}

/** The name of a signed figure's colour. A rising price is good news, and a rising vol is not. */
export function direction(field, text) {
  const ways = { price_change: ["up", "down"], path_nu: ["up", "down"], vol_change: ["hotter", "calmer"] }[field];
  return ways?.["+−".indexOf(text[0])] ?? "";
}

// What each figure is called and what it means, for both views.

export const FIELDS = {
  price: { name: "Price", unit: "last" },
  price_change: { name: "Price move", unit: "on the day" },
  expected: { name: "Expected range", unit: "9 days in 10" },
  vol: { name: "Vol", unit: "a year" },
  vol_change: { name: "Vol change", unit: "on the day" },
  vol_rank: { name: "Rank", unit: "in a year" },
  forecast_21: { name: "Forecast", unit: "21 days" },
  surprise: { name: "Surprise", unit: "last day" },
  path_nu: { name: "Trend", unit: "a day" },
  nu: { name: "ν", unit: "a day" },
  sigma: { name: "σ", unit: "a day" },
};

/** The tooltips of the page's own figures. The daemon adds those of a result's fields, from its schema. */
export const meanings = {
  expected: "The range forecast for the last day on the day before. Nine days in ten stay inside it",
  vol_change: "Vol, less the vol of the bar before, in points",
  seen: "When the last tick came or, if it came after its day had ended, that day",
};

/** A surprise from here up comes on about one day in a hundred. */
export const UNUSUAL = 4;

export const DEGENERATE = "Degenerate: one steady drift fits every move, so σ is 0. Vol is not affected.";

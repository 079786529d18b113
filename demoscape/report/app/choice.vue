<template>
  <fieldset class="choice">
    <legend>{{ words }}</legend>
    <label v-for="option in options" :key="option">
      <input type="radio" :name="words" :checked="option === value" @change="chosen(option)">
      {{ option }}
    </label>
  </fieldset>
</template>

<template>
  <label class="menu">
    <span>{{ words }}</span>
    <select :aria-label="words" @change="chosen(options[$event.target.value])">
      <option v-if="!options.includes(value)" value="-1" selected disabled>{{ blank }}</option>
      <option v-for="(option, at) in options" :key="option" :value="at" :selected="option === value">{{ option }}</option>
    </select>
  </label>
</template>
